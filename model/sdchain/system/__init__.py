"""What every part needs of the machine: files, processes, progress, errors and limits."""
