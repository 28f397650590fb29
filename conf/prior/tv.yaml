name: tv
