"""Several DDP processes on one machine, with the calling process as the first.

Lightning's own launchers either run the whole command line again, or train copies out of the caller's reach; and both
listen on every network interface. Here the processes meet in a file and talk on loopback.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path

import torch
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from torch import distributed

_LOOPBACK = {"linux": "lo", "darwin": "lo0"}.get(sys.platform)
_READY = b"magnn: ready\n"


class Member(LightningEnvironment):
    """Tells Lightning that this process is number `rank` on its machine, whatever a scheduler's variables say."""

    def __init__(self, rank: int = 0) -> None:
        super().__init__()
        self.rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self.rank

    def node_rank(self) -> int:
        return 0


Work = Callable[[Member], None]


def work_together(here: Work, elsewhere: Work, processes: int, backend: str) -> None:
    """Run `here` in this process and a pickled copy of `elsewhere` in each of the others, all in one process group."""
    threads = torch.get_num_threads()
    share = max(threads // processes, 1)
    with tempfile.TemporaryDirectory(prefix="magnn-") as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        with (folder / "work").open("wb") as file:
            pickle.dump((elsewhere, processes, backend, share, torch.initial_seed()), file)
        log = stack.enter_context((folder / "log").open("wb"))
        others = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, name, str(rank)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                )
            )
            for rank in range(1, processes)
        ]
        stack.callback(torch.set_num_threads, threads)
        torch.set_num_threads(share)
        try:
            if not all(_READY in (other.stdout or ()) for other in others):
                raise RuntimeError("A training process ended before it began to train.")
            _take_part(here, folder, 0, processes, backend)
        except RuntimeError as error:
            error.add_note("The other processes said:\n" + (folder / "log").read_text(errors="replace")[-2000:])
            raise


def _take_part(work: Work, folder: Path, rank: int, processes: int, backend: str) -> None:
    unset = [name for name in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME") if _LOOPBACK and name not in os.environ]
    os.environ.update(dict.fromkeys(unset, _LOOPBACK or ""))
    try:
        store = distributed.FileStore(str(folder / "meeting"), processes)  # type: ignore[attr-defined]
        distributed.init_process_group(backend, store=store, rank=rank, world_size=processes)
        work(Member(rank))
    finally:
        if distributed.is_initialized():
            distributed.destroy_process_group()
        for name in unset:
            del os.environ[name]


def _leave_with_the_first() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the first process closes the pipe, or is killed
    os._exit(0)


def _serve(folder: Path, rank: int) -> None:
    threading.Thread(target=_leave_with_the_first, daemon=True).start()
    with (folder / "work").open("rb") as file:
        work, processes, backend, threads, seed = pickle.load(file)
    torch.set_num_threads(threads)
    torch.manual_seed((seed + rank) % 2**63)
    os.write(sys.stdout.fileno(), b"\n" + _READY)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on
    _take_part(work, folder, rank, processes, backend)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
