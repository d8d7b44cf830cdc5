# The stock CmdStan that `make test-cmdstan` uses. It brings its own C++ compiler and make.
name: pydemog-cmdstan
channels:
  - conda-forge
dependencies:
  - cmdstan=2.39
