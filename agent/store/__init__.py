"""What is kept under `data_dir`. See docs/storage.md."""
