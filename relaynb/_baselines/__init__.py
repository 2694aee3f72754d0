"""Our reconstructions of receivers that the papers only cite."""
