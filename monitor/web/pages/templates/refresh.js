// Replaces only the parts marked data-live, so that a search being typed is not lost.
async function refresh() {
  let fresh = null;
  try {
    const address = location.origin + location.pathname + location.search;
    const answer = await fetch(address, { signal: AbortSignal.timeout(20000) });
    if (answer.ok || answer.status === 404) {
      fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    }
  } catch {
    // `fresh` stays null, which shows the warning that the figures are out of date.
  }
  document.getElementById("lost").hidden = fresh !== null;
  for (const part of fresh ? document.querySelectorAll("[data-live]") : []) {
    const next = fresh.getElementById(part.id);
    const inUse = part.querySelector(":focus-visible") || getSelection().toString();
    if (next && !inUse && next.innerHTML !== part.innerHTML) part.replaceWith(next);
  }
}

async function tick() {
  if (!document.hidden) await refresh();
  setTimeout(tick, 5000);
}
setTimeout(tick, 5000);
