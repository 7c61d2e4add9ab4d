"""The operator's objective over two of its prices."""
