"""The choice of an instruction set, and its self-check."""

import pytest

from tlmpi import TlmpiError, _counting
from tlmpi.batch import choose_instruction_set, instruction_sets, usable_instruction_sets


@pytest.fixture
def unchecked():
    instruction_sets._is_sound.cache_clear()
    yield
    instruction_sets._is_sound.cache_clear()


def test_a_setting_forces_an_instruction_set(monkeypatch):
    monkeypatch.setenv("TLMPI_KERNEL", "portable")
    assert choose_instruction_set() == "portable"
    with pytest.raises(TlmpiError, match="'sse9' is unknown"):
        choose_instruction_set("sse9")


@pytest.mark.filterwarnings("error")
def test_every_instruction_set_passes_its_self_check(unchecked):
    assert [
        choose_instruction_set(name) for name in usable_instruction_sets()
    ] == usable_instruction_sets()
    assert choose_instruction_set("auto") == usable_instruction_sets()[0]


@pytest.mark.skipif(
    len(usable_instruction_sets()) == 1, reason="this CPU has only the portable kernel"
)
@pytest.mark.parametrize("fault", ["single hops", "paired hops", "counting", "spectra"])
def test_an_instruction_set_with_other_bits_gives_way_to_the_next(fault, unchecked, monkeypatch):
    best, second = usable_instruction_sets()[:2]
    advance, count = instruction_sets.Batch.advance, _counting.count
    correlate = _counting.add_cross_spectra

    def advance_wrongly(batch, first, epochs, duration, shift_every, paired=False):
        wrong = batch.instruction_set == best and fault == ("single hops", "paired hops")[paired]
        advance(batch, first, epochs, duration * (1 + 0.01 * wrong), shift_every, paired)

    def count_wrongly(*arguments):
        return count(*arguments) + int(arguments[-1] == best and fault == "counting")

    def correlate_wrongly(total, *arguments):
        correlate(total, *arguments)
        total += arguments[-1] == best and fault == "spectra"

    monkeypatch.setattr(instruction_sets.Batch, "advance", advance_wrongly)
    monkeypatch.setattr(_counting, "count", count_wrongly)
    monkeypatch.setattr(_counting, "add_cross_spectra", correlate_wrongly)
    with pytest.warns(RuntimeWarning, match=f"{best} kernel gives other bits"):
        assert choose_instruction_set("auto") == choose_instruction_set(best) == second
