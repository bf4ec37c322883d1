// Parses one line from an SMTP client (RFC 5321 §4.1.1 and §4.1.2). Whether the command is in turn is for the session to say.
import { decodeUtf8, encodeUtf8, equal } from '../../io/bytes.ts'
import { parseIp } from '../../io/host.ts'
import { type OnMistake, Refusal } from './refusal.ts'
import type { EnvelopeParameters } from './settings.ts'

export interface Path {
  /** Empty for the null sender, `<>`. */
  readonly address: string
  readonly parameters: EnvelopeParameters
}

export type Command =
  | { readonly verb: 'EHLO' | 'HELO'; readonly name: string }
  | { readonly verb: 'MAIL' | 'RCPT'; readonly path: Path }
  | { readonly verb: 'BDAT'; readonly size: number; readonly last: boolean }
  | { readonly verb: 'AUTH'; readonly mechanism: string; readonly response: string | undefined }
  | { readonly verb: 'DATA' | 'RSET' | 'QUIT' | 'STARTTLS' | 'NOOP' | 'VRFY' | 'HELP' }

/** RFC 5321 §4.5.3.1.3 allows a path 256 bytes, with its angle brackets. */
const MAX_ADDRESS_LENGTH = 254

// RFC 6531 §3.3 adds every character beyond ASCII to atoms, quoted strings and domains.
const DOT_STRING = /^[\w!#$%&'*+/=?^`{|}~\u0080-\uffff-]+(\.[\w!#$%&'*+/=?^`{|}~\u0080-\uffff-]+)*$/
const QUOTED_STRING = /^"([^"\\]|\\[ -~])*"$/
const LABEL = /^(?!-)[a-z\d\u0080-\uffff-]+(?<!-)$/i

/** `line` is without its line end. A line that is no command throws a Refusal. */
export function parseCommand(line: Uint8Array, onMistake: OnMistake): Command {
  const text = decodeUtf8(line)
  if (!equal(encodeUtf8(text), line)) throw new Refusal('500 5.5.2 The command is not UTF-8')
  // Any web page can make a browser post to a local port, with SMTP commands in the body.
  if (/^[A-Z]+ \S+ HTTP\/\d/.test(text))
    throw new Refusal('521 5.5.2 This port speaks SMTP, not HTTP', { closes: true })
  const [, word = '', argument = ''] = /^([a-z]+)(?: (.*))?$/is.exec(text.trimEnd()) ?? []
  // RFC 5321 §4.1.2 asks for 501. White space at the end of the line is tolerated (§4.1.1), but a bare CR is not.
  if (/\p{Cc}/u.test(argument) || text.includes('\r'))
    throw new Refusal('501 5.5.2 The command has a control character')
  const verb = word.toUpperCase()
  switch (verb) {
    case 'EHLO':
    case 'HELO':
      // The name is ASCII even with SMTPUTF8 (RFC 6531 §3.7.1).
      if (!/^[!-~]+$/.test(argument)) {
        onMistake(new Refusal(`501 5.5.4 ${verb} needs the client's name, as one word in ASCII`))
      }
      return { verb, name: argument }
    case 'MAIL':
    case 'RCPT':
      return { verb, path: parsePath(verb, argument, onMistake) }
    case 'BDAT':
      return parseBdat(argument)
    case 'AUTH':
      return parseAuth(argument)
    case 'DATA':
    case 'RSET':
    case 'QUIT':
    case 'STARTTLS':
      if (argument) throw new Refusal(`501 5.5.4 ${verb} takes no argument`)
      return { verb }
    case 'NOOP':
    case 'VRFY':
    case 'HELP':
      return { verb }
    default:
      throw new Refusal('500 5.5.1 Unknown command')
  }
}

/** RFC 3030 §2. If the size cannot be read, nobody knows where the next command starts, so the connection ends. */
function parseBdat(argument: string): Command {
  const [, size, last] = /^(\d{1,15})( LAST)?$/i.exec(argument) ?? []
  if (!size) throw new Refusal('501 5.5.4 The syntax is BDAT size [LAST]', { closes: true })
  return { verb: 'BDAT', size: Number(size), last: last !== undefined }
}

/** RFC 4954 §4: a mechanism, and perhaps the client's first response. */
function parseAuth(argument: string): Command {
  const [, mechanism, response] = /^([\w-]{1,20})(?: (\S+))?$/.exec(argument) ?? []
  if (!mechanism) throw new Refusal('501 5.5.4 The syntax is AUTH mechanism [response]')
  return { verb: 'AUTH', mechanism: mechanism.toUpperCase(), response }
}

function parsePath(verb: 'MAIL' | 'RCPT', argument: string, onMistake: OnMistake): Path {
  const [keyword, status] = verb === 'MAIL' ? ['FROM:', '5.1.7'] : ['TO:', '5.1.3']
  const syntax = `The syntax is ${verb} ${keyword}<address>, with angle brackets and no space after the colon`
  const match = /^( *)(?:<((?:"(?:[^"\\]|\\.)*"|[^<>"])*)>|([^\s<>]+))(?: (.*))?$/s.exec(argument.slice(keyword.length))
  if (!match || !argument.toUpperCase().startsWith(keyword)) throw new Refusal(`501 5.5.2 ${syntax}`)
  const [, spaces, bracketed, unbracketed = '', parameters] = match
  if (spaces || unbracketed) onMistake(new Refusal(`501 5.5.2 ${syntax}`))
  // RFC 5321 §4.1.2: a source route, as in <@a.example:ada@b.example>, must be accepted and should be ignored.
  const address = (bracketed ?? unbracketed).replace(/^@[^:"]+:(?=.)/, '')
  if (verb === 'RCPT' && address === '') throw new Refusal('501 5.1.3 The recipient is empty')
  const needsNoDomain = verb === 'MAIL' ? address === '' : address.toLowerCase() === 'postmaster'
  if (!needsNoDomain && !isMailbox(address)) {
    onMistake(new Refusal(`501 ${status} The address in ${verb} is not a valid name@domain`))
  }
  if (encodeUtf8(address).length > MAX_ADDRESS_LENGTH) {
    throw new Refusal(`501 ${status} The address is longer than ${MAX_ADDRESS_LENGTH} bytes`)
  }
  return { address, parameters: parseParameters(parameters) }
}

function isMailbox(address: string): boolean {
  const at = address.lastIndexOf('@')
  const [local, domain] = [address.slice(0, at), address.slice(at + 1)]
  if (at < 0 || !(DOT_STRING.test(local) || QUOTED_STRING.test(local))) return false
  // RFC 5321 §4.1.3: an address literal, such as [192.0.2.1] or [IPv6:::1].
  const [, tag, literal] = /^\[(IPv6:)?(.*)\]$/i.exec(domain) ?? []
  if (literal !== undefined) return parseIp(literal)?.length === (tag ? 16 : 4)
  return domain.split('.').every((label) => LABEL.test(label))
}

function parseParameters(text: string | undefined): EnvelopeParameters {
  const parameters: EnvelopeParameters = {}
  for (const item of text?.split(' ') ?? []) {
    const [, keyword, value] = /^([a-z\d][a-z\d-]{0,63})(?:=([^=]+))?$/i.exec(item) ?? []
    if (!keyword) throw new Refusal('501 5.5.4 Each parameter must be NAME or NAME=value, with one space before it')
    const name = keyword.toUpperCase()
    if (name in parameters) throw new Refusal(`501 5.5.4 The parameter ${name} is given twice`)
    parameters[name] = value ?? true
  }
  return parameters
}
