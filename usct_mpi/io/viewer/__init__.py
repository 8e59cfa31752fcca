"""An image as one HTML page that needs no server and no network. NiiVue draws it; see `vendor/`."""
