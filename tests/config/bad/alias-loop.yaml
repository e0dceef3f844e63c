services:
  a: &a {all: [*a]}
