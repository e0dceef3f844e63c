timezone: UTC
---
timezone: Europe/Madrid
