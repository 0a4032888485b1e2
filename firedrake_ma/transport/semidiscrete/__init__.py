"""Transport from point masses to a density, by Laguerre cells. Every rank holds all the points."""
