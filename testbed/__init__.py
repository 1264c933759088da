"""What the tests and the benchmarks share: servers, noises, data sets and measurements. It imports neither."""
