"""Rules compiled to machine code, and held against a plain reading before they are used."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tlmpi.batch import llvm_code
from tlmpi.batch.gates import gates_of, terms_of
from tlmpi.batch.plain_reading import misreading
from tlmpi.errors import TlmpiError
from tlmpi.physics.rules.levels import RuleDynamics

MOST_GATES = 1500  # that compile in a fraction of a second
_TABLE_GATES = 4  # take as long as one entry of a table
_FEATURES = {"avx512": ("avx2", "avx512f", "avx512vl"), "avx2": ("avx2",), "portable": ()}
_compiling = threading.Lock()


@dataclass(frozen=True, eq=False)
class Circuit:
    """The code at `address` lives as long as this does."""

    address: int
    code: llvm_code.Code
    engine: Any


@lru_cache(maxsize=16)
def compiled(dynamics: RuleDynamics, words: int, instruction_set: str, ring: int = 0) -> Circuit:
    """For cells of that many words. Given the sites of a `ring`, it goes round that ring's end."""
    code = code_of(dynamics, words, ring)
    with _compiling:
        llvm = _llvm()
        # A kernel with stand-ins for AVX-512 asks for more than its CPU has.
        wanted = [x for x in _FEATURES[instruction_set] if llvm.get_host_cpu_features().get(x)]
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(
            features=",".join(f"+{name}" for name in wanted), opt=2, jit=True
        )
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(code.text), machine)
        engine.finalize_object()
        circuit = Circuit(engine.get_function_address("apply"), code, engine)
    if fault := misreading(circuit.address, dynamics, words, ring):
        raise TlmpiError(
            f"the compiled rules differ from a plain reading of them: {fault}. The fault lies in "
            "LLVM, the CPU or tlmpi: please report it, and try --kernel portable"
        )
    return circuit


def code_of(dynamics: RuleDynamics, words: int, ring: int = 0) -> llvm_code.Code:
    """Whichever is faster, as long as it compiles quickly. Both give the same bits."""
    terms, single = terms_of(dynamics), dynamics.single
    layout = llvm_code.Layout(words, dynamics.planes, ring, len(single.moves))
    entries = [2 + sum(map(len, term.cells)) + len(term.flips) for term in terms]
    if sum(entries) < 20 * MOST_GATES:
        gates = gates_of(terms, dynamics)
        for_an_event = np.dot(entries, dynamics.process.rates) / single.rate
        shared = 5 * sum(len(term.rank) for term in terms)  # gates that a table needs too
        if len(gates.wires) - shared <= min(MOST_GATES, _TABLE_GATES * (10 + for_an_event)):
            return llvm_code.all_at_once(gates, layout)
    return llvm_code.rule_by_rule(terms, dynamics, layout)


def _llvm() -> Any:
    try:
        from llvmlite import binding
    except (ImportError, OSError) as error:
        raise TlmpiError(
            f"a model of rules needs llvmlite, which cannot be imported ({error}); run: python -m "
            "pip install llvmlite, or take it from conda-forge where pip has no wheel"
        ) from None
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding
