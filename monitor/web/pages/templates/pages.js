// The pages also work without this script. It adds dragging to zoom, and refreshing in place.
let drag = null;

function dragged(event) {
  const { left, width } = drag.box;
  const share = (x) => Math.min(Math.max((x - left) / width, 0), 1);
  return [share(drag.x), share(event.clientX)].sort((a, b) => a - b);
}

addEventListener("mousedown", (event) => {
  const area = event.button === 0 && event.target.closest?.("[data-zoom]");
  if (!area) return;
  drag = { area, x: event.clientX, box: area.getBoundingClientRect() };
  event.preventDefault();
});

addEventListener("mousemove", (event) => {
  if (!drag) return;
  const [low, high] = dragged(event);
  drag.area.style.cssText = `--left:${100 * low}%;--width:${100 * (high - low)}%`;
});

addEventListener("mouseup", (event) => {
  if (drag && Math.abs(event.clientX - drag.x) > 5) {
    const { zoom, start, seconds } = drag.area.dataset;
    const [low, high] = dragged(event).map((share) => Number(start) + share * seconds);
    const text = (second) => new Date(1000 * second).toISOString().replace(".000", "");
    addEventListener("click", (click) => click.preventDefault(), { once: true });
    location.assign(`${zoom}&from=${text(Math.floor(low))}&to=${text(Math.ceil(high))}`);
  }
  drag?.area.removeAttribute("style");
  drag = null;
});

// Replaces only the parts marked data-live, so that a search being typed is not lost.
async function refresh() {
  let fresh = null;
  try {
    const address = location.origin + location.pathname + location.search;
    const answer = await fetch(address, { signal: AbortSignal.timeout(20000) });
    // A wrong time or name gets a page too, with the status 400 or 404.
    if ([200, 400, 404].includes(answer.status)) {
      fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    }
  } catch {
    // `fresh` stays null, which shows the warning that the figures are out of date.
  }
  document.getElementById("lost").hidden = fresh !== null;
  for (const part of fresh ? document.querySelectorAll("[data-live]") : []) {
    const next = fresh.getElementById(part.id);
    const inUse = drag || part.querySelector(":focus-visible") || getSelection().toString();
    for (const fold of part.querySelectorAll("details[id][open]")) {
      fresh.getElementById(fold.id)?.setAttribute("open", "");
    }
    if (next && !inUse && next.innerHTML !== part.innerHTML) part.replaceWith(next);
  }
}

async function tick() {
  if (!document.hidden) await refresh();
  plan();
}

function plan() {
  setTimeout(tick, document.getElementById("ranking") ? 1500 : 5000);
}
plan();
