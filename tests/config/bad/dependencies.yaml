connections:
  gateway: {}
  branch-1: {depends_on: [gatewya]}
  branch-2: {depends_on: ["core-*"]}
  access: {depends_on: [path]}
  core: {depends_on: [access]}
services:
  path: {all: [gateway, {any: [core]}]}
