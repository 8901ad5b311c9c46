"""Tables of text, as people, spreadsheets and microcontrollers write them."""
