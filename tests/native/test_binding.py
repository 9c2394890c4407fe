"""What the loops accept, and that none lacks a stub or a test."""

import ast
from pathlib import Path

import numpy as np
import pytest
from _am24_native import portable

LOOPS = {name for name in dir(portable) if not name.startswith("_")}


def test_each_loop_has_a_stub_with_its_number_of_arguments():
    stubs = ast.parse(Path(portable.__file__).with_name("portable.pyi").read_text()).body
    stubs = {stub.name: stub for stub in stubs if isinstance(stub, ast.FunctionDef)}
    assert set(stubs) == LOOPS
    for name, stub in stubs.items():
        signature = getattr(portable, name).__nb_signature__[0][0]
        assert signature.count("arg") == len(stub.args.posonlyargs), name


def test_each_loop_is_tested():
    tests = "".join(file.read_text() for file in Path(__file__).parent.glob("test_*.py"))
    assert {name for name in LOOPS if f"loops.{name}(" not in tests} == {"instruction_sets"}


def test_what_is_read_may_be_in_any_order_or_of_any_safe_type(loops):
    gram, index = np.arange(16.0).reshape(4, 4), np.array([[3, 1]])
    unaligned = np.frombuffer(b"\0" + gram.tobytes(), offset=1).reshape(4, 4)
    forms = np.asfortranarray(gram), gram.astype(">f8"), gram.astype("i2"), unaligned
    for form in (*forms, gram[::-1].copy()[::-1], np.c_[gram, gram][:, :4]):
        loops.submatrices(form, index.astype("i4"), blocks := np.empty((1, 2, 2)))
        assert blocks.tolist() == [[[15, 13], [7, 5]]]


def test_nothing_is_cast_unsafely_or_written_to_a_copy():
    gram, index, blocks = np.eye(4), np.array([[3, 1]]), np.empty((1, 2, 2))
    fixed = np.broadcast_to(blocks, blocks.shape)
    for wrong in (blocks.astype("f4"), blocks.mT, blocks[0], fixed, None):
        with pytest.raises(TypeError):
            portable.submatrices(gram, index, wrong)
    with pytest.raises(TypeError):
        portable.submatrices(gram, index + 0.5, blocks)


@pytest.mark.parametrize("index", [-1, 4, 2**62])
def test_an_index_outside_the_matrix_is_an_error(index):
    with pytest.raises(ValueError, match="outside its matrix"):
        portable.submatrices(np.eye(4), np.array([[0, index]]), np.empty((1, 2, 2)))
