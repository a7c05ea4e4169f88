"""What bench/peers, bench/tenuring and bench/features share."""
