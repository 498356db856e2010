"""The product-mix study: a better mix of lines, and what its moments say about its downside."""

from dynhedge.studies._product_mix._result import (
    ProductMixResult,
    coefficients_of,
    frontier_of,
    profiles_of,
)
from dynhedge.studies._product_mix._spec import ProductMixSpec
