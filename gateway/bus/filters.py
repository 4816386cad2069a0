"""MQTT's topic filters: `+` stands for one level, and a final `#` for any number of them."""

from collections.abc import Iterator, MutableMapping
from typing import TypeVar

T = TypeVar("T")

MAX_LENGTH, MAX_LEVELS = 512, 16  # of a filter, and of a topic from another program
_REMEMBERED_TOPICS = 20_000


def is_short(name: str) -> bool:
    return len(name) <= MAX_LENGTH and name.count("/") < MAX_LEVELS


def is_valid(topic_filter: str) -> bool:
    levels = topic_filter.split("/")
    wildcards_stand_alone = all(len(each) == 1 for each in levels if "+" in each or "#" in each)
    return bool(topic_filter) and is_short(topic_filter) and wildcards_stand_alone and "#" not in levels[:-1]


def overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters. A topic is a filter that matches itself alone."""
    if one.startswith("$") != other.startswith("$"):
        return False
    for left, right in zip([*one.split("/"), None], [*other.split("/"), None], strict=False):
        if "#" in (left, right):
            return True
        if left != right and (None in (left, right) or "+" not in (left, right)):
            return False
    return True


class _Level(dict[str, "_Level"]):
    topic_filter: str | None = None  # the one that ends here


class Filters(MutableMapping[str, T]):
    """A value for each filter, found by topic in a time that does not grow with their number."""

    def __init__(self) -> None:
        self._values: dict[str, T] = {}
        self._root = _Level()
        self._found: dict[str, list[T]] = {}

    def __getitem__(self, topic_filter: str) -> T:
        return self._values[topic_filter]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __setitem__(self, topic_filter: str, value: T) -> None:
        level = self._root
        for name in topic_filter.split("/"):
            level = level.setdefault(name, _Level())
        level.topic_filter = topic_filter
        self._values[topic_filter] = value
        self._found.clear()

    def __delitem__(self, topic_filter: str) -> None:
        del self._values[topic_filter]
        self._found.clear()
        names, path = topic_filter.split("/"), [self._root]
        for name in names:
            path.append(path[-1][name])
        path[-1].topic_filter = None
        while names and not path[-1] and path.pop().topic_filter is None:
            del path[-1][names.pop()]

    def matching(self, topic: str) -> list[T]:
        if (found := self._found.get(topic)) is None:
            found = [self._values[each] for each in self.covering(topic)]
            if len(self._found) >= _REMEMBERED_TOPICS:
                self._found.clear()
            if len(topic) <= MAX_LENGTH:
                self._found[topic] = found
        return found

    def covering(self, topic: str) -> list[str]:
        """The filters that match a topic; or, given a filter, everything that it matches."""
        levels, ends = [self._root], []
        names = topic.split("/")
        if topic.startswith("$"):  # no wildcard stands for such a first level
            levels = [self._root[first]] if (first := names.pop(0)) in self._root else []
        for name in names:
            ends += [level["#"] for level in levels if "#" in level]
            keys = () if name == "#" else {name, "+"}
            if not (levels := [level[key] for level in levels for key in keys if key in level]):
                break
        ends += levels + [level["#"] for level in levels if "#" in level]
        return [end.topic_filter for end in ends if end.topic_filter is not None]
