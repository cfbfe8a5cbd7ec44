"""What a large orbit decides: stability, the gamma limit, its further terms and the tail."""
