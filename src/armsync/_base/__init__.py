"""What every layer uses: errors, checks of arguments, and helpers of the native module."""
