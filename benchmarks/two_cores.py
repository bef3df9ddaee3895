"""What a second busy core costs, what a second thread gains, and the serial share."""

from multiprocessing.synchronize import Event

from timing import SPAWN, STAGE, Rate, compare, full_batch, kernel, show, timed
from tlmpi._dynamics import Epochs
from tlmpi.batch import Batch, choose_instruction_set
from tlmpi.batch.driver import sweep_bounds

assert STAGE.pairing
PAIRED_EPOCH = STAGE.pairing.epoch


def serial_share(batch: Batch, threads: int) -> None:
    """Time what one thread does alone in an epoch that is cut up for this many threads."""
    tiles = batch.waves.tiles
    bounds = sweep_bounds(tiles, threads)
    epochs = Epochs(batch.waves, batch.next_epoch, 4, PAIRED_EPOCH, 4, bounds)
    epochs.timing = True
    whole = timed(epochs.work)
    share, longest = epochs.serial_seconds / whole, -(-tiles // threads) / tiles
    print(
        f"{f'cut for {threads} threads':32}serial share {share:.2%}, which allows "
        f"{1 / (share + (1 - share) * longest):.0f} x one thread",
        flush=True,
    )


def keep_busy(wanted: Event, idle: Event) -> None:
    """Run the kernel while that is wanted."""
    batch = full_batch(10**6, choose_instruction_set())
    while True:
        idle.set()
        wanted.wait()
        while wanted.is_set():
            batch.advance(batch.next_epoch, 1, PAIRED_EPOCH, 1, paired=True)


def beside_another(alone: Rate, rounds: int) -> None:
    wanted, idle = SPAWN.Event(), SPAWN.Event()
    SPAWN.Process(target=keep_busy, args=(wanted, idle), daemon=True).start()
    idle.wait()

    def beside() -> float:
        idle.clear()
        wanted.set()
        rate = alone()
        wanted.clear()
        idle.wait()
        return rate

    show("both cores busy", compare(beside, alone, rounds), "alone", 2)


def two_cores(rounds: int) -> None:
    one, two = (full_batch(10**6, choose_instruction_set(), threads) for threads in (1, 2))
    beside_another(kernel(one), rounds)
    show("2 threads", compare(kernel(two), kernel(one), rounds), "one thread", 2)
    serial_share(one, 64)
