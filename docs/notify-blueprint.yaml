blueprint:
  name: chargetide alerts
  description: >-
    Sends each chargetide alert that needs the driver, once, with what to do, and says when it is
    over. Only a threat to the next departure is urgent.
  domain: automation
  homeassistant:
    min_version: 2024.11.0
  input:
    problem:
      name: The car's Problem sensor
      selector:
        entity:
          filter:
            domain: binary_sensor
            device_class: problem
    notify_action:
      name: Notify action
      description: Such as notify.mobile_app_my_phone.
      selector:
        text:
    memory:
      name: A text helper for this automation alone
      description: It remembers what was sent, also across restarts. Set its maximum length to 255.
      selector:
        entity:
          filter:
            domain: input_text
    offline_minutes:
      name: Minutes offline before that is sent
      description: 0 never sends it. Use 0 if the computer leaves with the car.
      default: 10
      selector:
        number:
          min: 0
          max: 1440
          mode: box

mode: single
max_exceeded: silent

triggers:
  - trigger: time_pattern
    seconds: /30

variables:
  problem: !input problem
  memory: !input memory
  offline_minutes: !input offline_minutes
  rules:
    not_ready:
      title: The car may not be ready
    ready_by:
      title: The car may miss your target
    reserve:
      title: The battery is below the reserve
      advice: "If you must leave soon, plan to charge on the way."
    fault:
      title: The charger reports a fault
      advice: "Unplug the car, look at the charger, and plug in again."
    charger:
      title: The charger cannot be controlled
      advice: "Look at the charger. If the car needs to charge and does not, start it by hand."
    vehicle:
      title: The car cannot be read
      advice: "Check the adapter, cable or service that reads the car."
    not_charging:
      title: The car is not charging
      advice: "Then unplug it and plug it in again."
    unwanted_power:
      title: The charger does not obey
      advice: "Turn off any other schedule in the charger or its app. If power still flows, unplug."
      minutes: 3
      follows_from: charger
    no_soc:
      title: The state of charge is unknown
      advice: "Wake the car, or switch it on for a moment, so that it can be read."
      minutes: 30
      follows_from: vehicle
    capacity:
      title: The battery is not the configured size
      ends: false
    bad_prices:
      title: Prices are not arriving
      advice: "Run `chargetide check` to find the cause."
    no_prices:
      title: There are no prices
      advice: "Run `chargetide check` to find the cause."
      minutes: 10
      follows_from: bad_prices
    estimated_prices:
      title: Today's prices are missing
      advice: "Run `chargetide check` to find the cause."
      minutes: 60
      follows_from: bad_prices
    price_scale:
      title: The prices look wrong
    no_plan:
      title: There is no plan
      advice: "See `journalctl -u chargetide`."
      minutes: 15
    clock:
      title: The clock is not set
      advice: "Let the computer reach a time server."
      minutes: 15
    broker:
      title: The broker cannot be reached
      advice: "Run `chargetide check` to find the cause."
      minutes: 30
    calendar:
      title: The calendar cannot be read
      advice: "Run `chargetide check` to find the cause."
      minutes: 5
    meter:
      title: The house's meter is silent
      advice: "Check the meter's reader and its connection."
      minutes: 5
    meter_sign:
      title: The house's meter seems reversed
    weather:
      title: There is no weather forecast
      advice: "Run `chargetide check` to find the cause."
      minutes: 60
    duplicate:
      title: Two controllers share a prefix
    store:
      title: Nothing can be saved
      advice: "Free some space, or replace the SD card."
    store_repaired:
      title: The store was damaged
      advice: "If it happens again, replace the SD card."
      ends: false
    config:
      title: The configuration is not applied
      advice: "Run `chargetide check` to find the cause."
      minutes: 10
    page:
      title: The page is not served
      advice: ""
    internal:
      title: An internal error
      advice: "See `journalctl -u chargetide`. Please report it."
      ends: false
    other:
      title: Something needs a look
      advice: "See `chargetide status`."
      minutes: 5
    offline:
      title: The controller is offline
      advice: "Check the computer. If you need the car, start charging by hand."
  readiness_advice:
    - ["Plug the car in", ""]
    - ["not plugged in", "Plug it in."]
    - ["another car", "Move the cable to this car."]
    - ["as you asked", "End the pause on the page."]
    - ["aggregator", "Choose Charge now on the page."]
    - ["own limit", "Raise the charge limit in the car."]
    - ["meter is silent", "Check the meter's reader and its connection."]
    - ["main fuse", "Switch off other large loads in the house."]
    - ["charger|no power", "Check the charger and the cable."]
    - ["", "Leave later, or plan to charge on the way."]
  # The helper holds code=count for each alert, in steps of 30 s. A count above 0 is how long the
  # alert has lasted. At 0 it has been sent, and below 0 it has been gone for that long.
  step: >-
    {% set online = has_value(problem) %}
    {% set found = namespace(alerts={}, counts={}, memory=[], messages=[]) %}
    {% for code, text in (states[problem].attributes.items() if online else [])
       if code not in ['friendly_name', 'device_class', 'icon', 'learning', 'notify'] %}
      {% set subject = 'ready' if code in ['not_ready', 'ready_by'] else code %}
      {% set found.alerts = dict(found.alerts, **{subject: [code, text]}) %}
    {% endfor %}
    {% if not online and offline_minutes > 0 %}
      {% set found.alerts = {'offline': ['offline', 'chargetide does not answer.']} %}
    {% endif %}
    {% for code, count in states(memory) | regex_findall('([a-z_]+)=(-?[0-9]+)') %}
      {% set subject = 'ready' if code in ['not_ready', 'ready_by'] else code %}
      {% set found.counts = dict(found.counts, **{subject: count | int}) %}
      {% set rule = rules.get(code, rules.other) %}
      {% if subject in found.alerts or count | int > 0 %}
      {% elif not online %}
        {% set found.memory = found.memory + [code ~ '=' ~ count] %}
      {% elif count | int > -10 %}
        {% set found.memory = found.memory + [code ~ '=' ~ (count | int - 1)] %}
      {% elif rule.get('ends', true) %}
        {% set found.messages = found.messages + [{'tag': subject, 'urgent': false,
          'title': 'Over: ' ~ rule.title, 'text': 'The alert "' ~ rule.title ~ '" is over.'}] %}
      {% endif %}
    {% endfor %}
    {% for subject, (code, text) in found.alerts.items() %}
      {% set rule = rules.get(code, rules.other) %}
      {% set hold = 2 * (offline_minutes if code == 'offline' else rule.get('minutes', 1)) %}
      {% set count = found.counts.get(subject) %}
      {% if count is not none and count <= 0 %}
        {% set found.memory = [code ~ '=0'] + found.memory %}
      {% elif rule.get('follows_from') in found.alerts %}
      {% elif (count or 0) < hold %}
        {% set found.memory = found.memory + [code ~ '=' ~ ((count or 0) + 1)] %}
      {% else %}
        {% set advice = namespace(text=rule.get('advice', '')) %}
        {% for cause, words in readiness_advice | reverse
           if subject == 'ready' and text is search(cause) %}
          {% set advice.text = words %}
        {% endfor %}
        {% set urgent = code == 'not_ready' or (code == 'ready_by' and text is search('by [0-9]')) %}
        {% set found.memory = [code ~ '=0'] + found.memory %}
        {% set found.messages = found.messages + [{'tag': subject, 'urgent': urgent,
          'title': rule.title, 'text': (text ~ ' ' ~ advice.text) | trim}] %}
      {% endif %}
    {% endfor %}
    {% set room = (state_attr(memory, 'max') or 100) // 21 %}
    {{ {'memory': found.memory[:room] | join(' ') or 'clear', 'messages': found.messages} }}

conditions:
  - "{{ step.messages | length > 0 or step.memory != states(memory) }}"

# A failed send stops the run before the helper is set, so the next run tries again.
actions:
  - repeat:
      for_each: "{{ step.messages }}"
      sequence:
        - action: !input notify_action
          data:
            title: "chargetide: {{ repeat.item.title }}"
            message: "{{ repeat.item.text }}"
            data:
              tag: "{{ problem }}-{{ repeat.item.tag }}"
              priority: "{{ 'high' if repeat.item.urgent else 'normal' }}"
              push:
                interruption-level: "{{ 'time-sensitive' if repeat.item.urgent else 'active' }}"
  - action: input_text.set_value
    target:
      entity_id: !input memory
    data:
      value: "{{ step.memory }}"
