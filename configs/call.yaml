# A call between two of twelve cities. The eavesdropper is not to learn which two.
version: 1

traffic: {every: 20ms, bytes: 182}      # what each side sends
service: {within: 150ms, share: 0.99}   # what the call needs
rate: auto                              # the least that gives that

sessions: {pairs: 1, replies: true}   # one call, between a random pair
cover: all                            # a node that is not needed sends dummies
anonymity: 1                          # the planner chooses the covert relays

two_way: true
links:                 # with the delay of light in fibre
  Lisbon: [{to: Madrid, delay: 2.5ms}, {to: Dublin, delay: 8.2ms}]
  Madrid: [{to: Paris, delay: 5.3ms}, {to: Milan, delay: 5.9ms}]
  Dublin: [{to: London, delay: 2.3ms}]
  London: [{to: Paris, delay: 1.7ms}, {to: Oslo, delay: 5.8ms}]
  Paris: [{to: Berlin, delay: 4.4ms}]
  Oslo: [{to: Berlin, delay: 4.2ms}, {to: Riga, delay: 4.2ms}]
  Berlin: [{to: Vienna, delay: 2.6ms}]
  Milan: [{to: Vienna, delay: 3.1ms}, {to: Athens, delay: 7.3ms}]
  Vienna: [{to: Warsaw, delay: 2.8ms}]
  Warsaw: [{to: Riga, delay: 2.8ms}]

nodes:                 # where to draw them: east and north
  Athens: {position: [23.7, 38.0]}
  Berlin: {position: [13.4, 52.5]}
  Dublin: {position: [-6.3, 53.3]}
  Lisbon: {position: [-9.1, 38.7]}
  London: {position: [-0.1, 51.5]}
  Madrid: {position: [-3.7, 40.4]}
  Milan: {position: [9.2, 45.5]}
  Oslo: {position: [10.8, 59.9]}
  Paris: {position: [2.4, 48.9]}
  Riga: {position: [24.1, 56.9]}
  Vienna: {position: [16.4, 48.2]}
  Warsaw: {position: [21.0, 52.2]}
