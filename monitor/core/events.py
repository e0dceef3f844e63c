"""The six event types. Their field names and types define the wire format."""

from typing import Annotated, ClassVar, Literal, TypeAlias

from msgspec import Meta, Struct, field

MAX_NAME_LENGTH = 200
MAX_SECONDS = 400 * 86400
# By the ten-second rule, a device can later correct its count of unavailable seconds by this much.
MAX_COUNT_CORRECTION = 10
# In the key of a `ses` stream whose events are a device's own counts.
UAS = "UAS"

Direction: TypeAlias = Literal["forward", "reverse"]
Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Detail: TypeAlias = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]
Count: TypeAlias = Annotated[int, Meta(ge=0)]
Seconds: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_SECONDS)]
# The event type, the direction, and the traffic class, signal or series.
StreamKey: TypeAlias = tuple[str, Direction | None, str]

_COUNTER_LIMIT = 2**64


class Event(Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    """The fields of every event. Decoding converts `time` to epoch seconds."""

    type: ClassVar[str]
    connection: Name
    time: int | float | str | None = None
    direction: Direction | None = None
    # What the source said about a failure, such as "timeout". It changes no verdict.
    failure_reason: str = ""

    def stream_key(self) -> StreamKey:
        return (self.type, self.direction, "")


class IntervalEvent(Event, kw_only=True):
    """An event that covers an interval, which starts at `time` and lasts for `seconds`."""

    seconds: Seconds | None = None


class Ses(IntervalEvent, tag="ses", kw_only=True):
    type: ClassVar[str] = "ses"
    ses: bool = False
    defect: bool = False
    blocks: Count | None = None
    errored_blocks: Count = 0
    uas_count: Count | None = None
    ses_count: Count = 0

    def __post_init__(self) -> None:
        if self.errored_blocks and self.blocks is None:
            raise ValueError("`errored_blocks` needs `blocks` in the same event")
        if self.uas_count is None:
            if self.ses_count:
                raise ValueError("`ses_count` needs `uas_count` in the same event")
        elif self.ses or self.defect or self.blocks is not None:
            raise ValueError("`uas_count` cannot be combined with `ses`, `defect` or `blocks`")
        elif max(self.uas_count, self.ses_count) > (self.seconds or 1):
            raise ValueError("`uas_count` and `ses_count` cannot be more than `seconds`")

    def stream_key(self) -> StreamKey:
        return ("ses", self.direction, "" if self.uas_count is None else UAS)


class PacketEvent(IntervalEvent, kw_only=True):
    """An event that can carry round-trip times. A negative time counts as not measured."""

    # The time of the one packet, or the mean if the event stands for several.
    rtt_ms: float | None = None
    # The time of each of several packets, in the order of sending. None is a lost packet. They
    # replace the other times, and are taken as evenly spread over the event's `seconds`.
    rtts_ms: list[float | None] | None = None
    # These three describe the packets of a mean.
    rtt_min_ms: float | None = None
    rtt_max_ms: float | None = None
    jitter_ms: float | None = None


class Loopback(PacketEvent, tag="loopback", kw_only=True):
    type: ClassVar[str] = "loopback"
    ok: bool
    user_frames: bool = False
    forward_ms: float | None = None
    reverse_ms: float | None = None
    # For a result that stands for several packets. With 0 sent, it says nothing about loss.
    packets_sent: Count | None = None
    packets_received: Count | None = None
    # With a series, the event is a sample: a point that speaks until the next one of that series.
    sample_series: Detail = ""
    sample_interval: Annotated[int, Meta(ge=1, le=86400)] | None = None
    sample_replica: Detail = ""
    sample_stale: bool = False

    def stream_key(self) -> StreamKey:
        return ("loopback", self.direction, self.sample_series)


class Reply(Event, tag="reply", kw_only=True):
    type: ClassVar[str] = "reply"


class Frames(PacketEvent, tag="frames", kw_only=True):
    type: ClassVar[str] = "frames"
    traffic_class: Literal["cir", "eir"] = field(default="cir", name="class")
    sent: Count | None = None
    received: Count | None = None
    errored: Count = 0
    extra: Count = 0
    sent_total: Count | None = None
    received_total: Count | None = None
    errored_total: Count | None = None
    extra_total: Count | None = None
    reset: bool = False
    # Keeps the counters of different series apart. The stream then has the rules of `cir`.
    sample_series: Detail = ""

    def __post_init__(self) -> None:
        if self.sent_total is None and self.received_total is None:
            first, second = self.sent, self.received
            rest = self.errored | self.extra
        elif self.sent is None and self.received is None:
            first, second = self.sent_total, self.received_total
            rest = (self.errored_total or 0) | (self.extra_total or 0)
        else:
            raise ValueError("give per-interval counts or running `_total` counters, not both")
        if first is None or second is None:
            raise ValueError("give `sent` and `received`, or `sent_total` and `received_total`")
        if first | second | rest >= _COUNTER_LIMIT:
            raise ValueError("a count must fit in 64 bits")

    def stream_key(self) -> StreamKey:
        return ("frames", self.direction, self.sample_series or self.traffic_class)


class Calls(IntervalEvent, tag="calls", kw_only=True):
    type: ClassVar[str] = "calls"
    attempts: Count = 0
    setup_errors: Count = 0
    setup_failures: Count = 0
    disconnects: Count = 0
    disconnect_stimuli: Count = 0
    call_seconds: Annotated[float, Meta(ge=0, le=1e15)] = 0

    def __post_init__(self) -> None:
        failed = self.setup_errors | self.setup_failures
        if self.attempts | failed | self.disconnects | self.disconnect_stimuli >= _COUNTER_LIMIT:
            raise ValueError("a count must fit in 64 bits")


class Status(Event, tag="status", kw_only=True):
    type: ClassVar[str] = "status"
    up: bool
    signal: Detail = ""
    # A polled status must expire. Otherwise the last answer of a failed agent would apply forever.
    valid_for: Seconds | None = None

    def stream_key(self) -> StreamKey:
        return ("status", self.direction, self.signal)


AnyEvent: TypeAlias = Ses | Loopback | Reply | Frames | Calls | Status
EVENT_TYPES = ("ses", "loopback", "reply", "frames", "calls", "status")
