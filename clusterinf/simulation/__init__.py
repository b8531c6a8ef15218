"""Monte Carlo studies that call the product's own kernels."""
