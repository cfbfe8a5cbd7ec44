"""The equations in generic indices, the steps of each method, and the results in named parts."""
