import type { Command } from './command.ts'
import { columns } from './terminal.ts'

export const OVERVIEW = `Usage: anywire COMMAND [OPTIONS]

Commands:
  send    Send a mail, or check a mail server's settings
  inbox   Catch the mail that your programs send, and show it in a browser
  tls     Show what a TLS server negotiates, and its certificates
  fetch   Make an HTTP request
  bridge  Run a WebSocket bridge, which gives web pages TCP
  web     Serve the workbench: mail, TLS and HTTP in a browser

"anywire COMMAND --help" gives a command's options, and "anywire --version" the version.

Examples:
  anywire tls example.com:443
  anywire fetch -i https://example.com/
  anywire send smtp://smtp.example.com:587 --user ada --check

Exit status:
  0  success                  5  timed out               10  refused for now: try later
  1  a fault in anywire       6  TLS failed              11  protocol error or limit
  2  wrong arguments          7  certificate refused     12  sent to only some recipients
  3  a file or its contents   8  login refused           13  the mail may have been sent
  4  connection failed        9  refused by the server   14  some of --hosts failed`

export function commandHelp({ name, usage, about, options, environment, examples }: Command): string {
  const rows = Object.entries({ ...options, help: { short: 'h', value: undefined, help: 'Show this' } }).map(
    ([long, { short, value, help }]) => [`${short ? `-${short},` : '   '} --${long} ${value ?? ''}`.trimEnd(), help],
  )
  const indent = (text: string): string => text.replace(/^/gm, '  ')
  const variables = Object.entries({ ...environment, NO_COLOR: 'Turns colour off' })
  return [
    `Usage: anywire ${name} ${usage}`,
    about,
    `Examples:\n${indent(examples.join('\n'))}`,
    `Options:\n${indent(columns(rows))}`,
    `Environment:\n${indent(columns(variables))}`,
    '"anywire --help" lists the exit statuses.',
  ].join('\n\n')
}
