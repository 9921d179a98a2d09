"""From a clean Debian system to a planned charge, by the installer and its questions alone."""
