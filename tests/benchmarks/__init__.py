"""Speed, memory and accuracy, each against a baseline in the same run. `make bench` runs them."""
