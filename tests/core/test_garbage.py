import gc

import pytest

from dvnfp.garbage import collecting_every


@pytest.mark.parametrize(("chosen", "meanwhile"), [(700, 5000), (9000, 9000), (0, 0)])
def test_a_program_gets_its_own_threshold_back_even_after_an_error(chosen, meanwhile):
    before, seen = gc.get_threshold(), []

    @collecting_every(5000)
    def fail():
        seen.append(gc.get_threshold()[0])
        raise KeyError

    gc.set_threshold(chosen)
    try:
        with pytest.raises(KeyError):
            fail()
        assert (seen, gc.get_threshold()) == ([meanwhile], (chosen, *before[1:]))
    finally:
        gc.set_threshold(*before)
