"""An OCPP 1.6J wallbox, for which the controller is the central system."""
