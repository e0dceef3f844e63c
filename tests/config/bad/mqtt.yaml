mqtt:
  url: tcp://user:hunter2@127.0.0.1
  pasword: hunter2
  topics:
    - $share/monitors/availmon/#
    - events/#/ses
    - site+
    - #
