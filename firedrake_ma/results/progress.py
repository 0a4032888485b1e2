"""Progress: a bar on a terminal, and plain lines in a log."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def progress(total: int | None, shown: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to call, with a description, at the start of each of `total` steps.

    `total` is None if their number is not known.
    """
    # mpiexec gives its ranks a terminal of no width, wherever their output goes.
    terminal = sys.stdout.isatty() and os.get_terminal_size(sys.stdout.fileno()).columns > 0
    hidden = not (shown and terminal)
    style = "{desc} |{bar:20}| {n}/{total} [{elapsed}]" if total else "{desc} [{elapsed}]"
    begun = 0
    with tqdm(total=total, file=sys.stdout, leave=False, disable=hidden, bar_format=style) as bar:

        def begin(description: str) -> None:
            nonlocal begun
            bar.n = begun
            bar.set_description_str(description)
            begun += 1
            if shown and not terminal:
                count = f"{begun}/{total}" if total else begun
                print(f"[{count}] {description}", flush=True)

        yield begin
