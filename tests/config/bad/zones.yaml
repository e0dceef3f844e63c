timezone: Europe/Madird
defaults:
  service_hours:
    - {days: daily, start: "08:00", end: "20:00", timezone: UTC+1}
    - {days: daily, start: "08:00", end: "20:00", timezone: lisbon}
    - {start: "24:00", end: "20:00", timezone: localtime}
