"""Each problem on the held columns alone, and the small dense solvers that those take."""
