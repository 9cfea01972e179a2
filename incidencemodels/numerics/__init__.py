"""Array routines that know nothing of HIV. Private."""
