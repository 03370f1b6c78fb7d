"""A sequence whose items are made when they are asked for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

Source = TypeVar("Source")
Item = TypeVar("Item")


class Mapped(Sequence[Item], Generic[Source, Item]):
    """`[function(source) for source in sources]`, keeping none of the results."""

    def __init__(self, function: Callable[[Source], Item], sources: Sequence[Source]) -> None:
        self.function, self.sources = function, sources

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Mapped(self.function, self.sources[index])
        return self.function(self.sources[index])

    def __iter__(self) -> Iterator[Item]:
        return map(self.function, self.sources)
