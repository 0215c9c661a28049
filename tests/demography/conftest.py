import numpy as np
import pytest
import xarray as xr

from mortlib.data.ages import age_coords


@pytest.fixture(scope="session")
def make_rates():
    """Rates by age, from one number or one for each age."""

    def make(m, ages=range(111), open_last=True):
        coords = age_coords(list(ages), open_last=open_last)
        return xr.DataArray(np.broadcast_to(m, len(ages)).astype(float), coords, "age")

    return make
