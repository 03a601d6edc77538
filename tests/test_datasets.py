import pytest

from rinfer import RError, datasets


def test_a_table_that_r_files_under_another_name():
    """R lists these as "beaver1 (beavers)" and so on, and their help pages give the sizes."""
    assert datasets.load_r_dataset("beaver1").shape == (114, 4)
    assert datasets.load_r_dataset("datasets::beaver2").shape == (100, 4)
    with pytest.raises(RError, match="no data set called beaver$"):
        datasets.load_r_dataset("beaver")
