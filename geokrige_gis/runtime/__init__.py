"""What every layer needs: errors, threads, progress, compilation and LAPACK."""
