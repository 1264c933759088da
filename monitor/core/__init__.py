"""What every package uses: times, errors, records, arrays, blocks of samples, saved state and the home."""
