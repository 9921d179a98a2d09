"""Cars and chargers behind two small protocols, with emulators and a bench."""
