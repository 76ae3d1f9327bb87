"""What every stage needs: limits, arguments, files and statistics. It knows nothing of circuits."""
