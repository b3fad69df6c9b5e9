import random

import pytest

import regrow

from support import ROOT

LINES = (ROOT / "tests/unit/client/tuple_vectors.txt").read_text().splitlines()
VECTORS = [line.split() for line in LINES if line and not line.startswith("#")]


def element(text):
    kind, content = text.split(":")
    if kind == "i":
        return int(content)
    return bytes.fromhex(content).decode() if kind == "s" else bytes.fromhex(content)


def test_keys_are_those_of_the_cxx_client():
    good = [(bytes.fromhex(key), tuple(map(element, rest))) for key, *rest in VECTORS if rest != ["bad"]]
    assert len(good) >= 30
    for key, elements in good:
        assert regrow.pack(*elements) == key
        assert regrow.unpack(key) == elements


@pytest.mark.parametrize("key", [key for key, *rest in VECTORS if rest == ["bad"]])
def test_other_bytes_are_no_tuple(key):
    with pytest.raises(regrow.InvalidArgument, match="not a packed tuple"):
        regrow.unpack(bytes.fromhex(key))


def test_keys_sort_as_their_tuples():
    rng = random.Random(1)

    def any_element():
        return rng.choice(
            [
                bytes(rng.choices([0, 1, 2, 255], k=rng.randrange(4))),
                "".join(rng.choices("\0\1\2aé\uffff🌱", k=rng.randrange(4))),
                rng.choice([-1, 1]) * (2 ** rng.randrange(63) + rng.randrange(-1, 2)),
            ]
        )

    tuples = [tuple(any_element() for _ in range(rng.randrange(4))) for _ in range(5000)]
    tuples.sort(key=lambda elements: [([bytes, str, int].index(type(each)), each) for each in elements])
    assert [regrow.unpack(key) for key in sorted(regrow.pack(*each) for each in tuples)] == tuples


def test_whatever_unpacks_packs_to_the_same_bytes():
    rng = random.Random(2)
    accepted = 0
    for _ in range(20000):
        key = bytes(rng.choices([0, 0, 1, 1, 2, 0x12, 0x13, 0x14, 0x15, 0xC3, 0xFF], k=rng.randrange(1, 7)))
        try:
            elements = regrow.unpack(key)
        except regrow.InvalidArgument:
            continue
        accepted += 1
        assert regrow.pack(*elements) == key
    assert accepted > 1000


@pytest.mark.parametrize("wrong", [True, 1.5, None, (1,), [1]])
def test_other_types_are_refused(wrong):
    with pytest.raises(TypeError, match=type(wrong).__name__):
        regrow.pack(1, wrong)


@pytest.mark.parametrize("wrong", [2**63, -(2**63) - 1])
def test_integers_have_64_bits(wrong):
    with pytest.raises(regrow.InvalidArgument, match="64 bits"):
        regrow.pack(wrong)
