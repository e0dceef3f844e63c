"""What the tests share: real servers on loopback, and ways to run and wait for them."""
