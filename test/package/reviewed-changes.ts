// The comparison of API reports goes by their text, so it also objects to some changes that break no program. Each of
// those is listed here with its reason. released-program.ts.txt uses them as a released program would, and must compile.

/** The start of each complaint, and why it is no break. */
const REVIEWED = {
  'AliasOptions lost or changed: modules?': 'The same three names, written out.',
  'MODULES is gone': 'It was never exported.',
  'ClientHttp2Session lost or changed: destroy(': 'The first argument may also be a number.',
  'ClientHttp2Session lost or changed: setLocalWindowSize(': 'A parameter has another name.',
  'serveBridge lost or changed': 'A parameter has another name.',
  'SocketServer lost or changed: serve(': 'A parameter has another name.',
  'connect lost or changed: function connect(authority': 'It is a constant with the same two signatures.',
  'SessionSocket lost or changed': 'One member has moved to Stream.',
  'Stream lost or changed: type Stream = Duplex': 'It has more optional members.',
  'HttpTraceEvent lost or changed': 'Each event keeps its fields. `url` has moved to the part that all share.',
  'QueueConsumerOptions lost or changed: config:': 'The callback gets one more argument.',
  'QueueConsumerOptions lost or changed: onSent?': 'The callback gets one more argument.',
  'PostgresSocket lost or changed: requestTls(': 'The class is not exported, and only withTls called this.',

  // The Vite plugin is an object that only Vite reads.
  'Plugin lost or changed: applyToEnvironment(': 'A hook for Vite.',
  'Plugin lost or changed: configEnvironment:': 'A hook for Vite.',
  'Plugin lost or changed: resolveId:': 'A hook for Vite.',
  'Plugin now demands: config:': 'A hook for Vite.',
  'Plugin now demands: load(': 'A hook for Vite.',
  'Environment is gone': 'It was the argument of such a hook.',
  'Resolver lost or changed: interface Resolver': 'It was the `this` of such a hook.',
  'Resolver lost or changed: resolve(id': 'It was the `this` of such a hook.',

  // A transporter's type now says what its sendMail gives. The default is the same as before.
  'createTransport lost or changed': 'It has more overloads.',
  'Mailer lost or changed: class Mailer extends': 'It has a type parameter with a default.',
  'Mailer lost or changed: sendMail(': 'The result is that type parameter.',
  'Mailer lost or changed: get(': "The result is untyped, as in nodemailer's declarations.",
  'Mailer lost or changed: readonly options:': "They are untyped, as in nodemailer's declarations.",
  'Transporter lost or changed': 'Its first type parameter is used.',
  'nodemailer lost or changed: type Transporter<': 'Its first type parameter is used.',
  'toInfo lost or changed': 'It is not exported.',
  'Envelope lost or changed: from: string | false': 'The interface has become a type with the same members.',
  'Envelope lost or changed: to: string[]': 'The interface has become a type with the same members.',
  ...Object.fromEntries(
    ['getSocket', 'jsonTransport', 'skipEncoding', 'streamTransport', 'buffer', 'newline'].map((name) => [
      `TransportOptions now demands: ${name}:`,
      'It stands inside Optional<…>.',
    ]),
  ),
}

export const isReviewed = (complaint) => Object.keys(REVIEWED).some((start) => complaint.startsWith(start))
