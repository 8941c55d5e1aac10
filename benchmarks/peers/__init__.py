"""The same work done with other libraries, for the benchmarks to race and the tests to check against."""
