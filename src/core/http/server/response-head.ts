import { AnywireError } from '../../errors.ts'
import { FIELD_TEXT, type Field, formatFields, hasField } from '../fields.ts'

/** The usual phrase for each status code, from RFC 9110 §15 and RFC 6585. */
const REASON_PHRASES: Readonly<Record<number, string>> = {
  100: 'Continue',
  101: 'Switching Protocols',
  103: 'Early Hints',
  200: 'OK',
  201: 'Created',
  202: 'Accepted',
  203: 'Non-Authoritative Information',
  204: 'No Content',
  205: 'Reset Content',
  206: 'Partial Content',
  300: 'Multiple Choices',
  301: 'Moved Permanently',
  302: 'Found',
  303: 'See Other',
  304: 'Not Modified',
  307: 'Temporary Redirect',
  308: 'Permanent Redirect',
  400: 'Bad Request',
  401: 'Unauthorized',
  402: 'Payment Required',
  403: 'Forbidden',
  404: 'Not Found',
  405: 'Method Not Allowed',
  406: 'Not Acceptable',
  407: 'Proxy Authentication Required',
  408: 'Request Timeout',
  409: 'Conflict',
  410: 'Gone',
  411: 'Length Required',
  412: 'Precondition Failed',
  413: 'Content Too Large',
  414: 'URI Too Long',
  415: 'Unsupported Media Type',
  416: 'Range Not Satisfiable',
  417: 'Expectation Failed',
  421: 'Misdirected Request',
  422: 'Unprocessable Content',
  426: 'Upgrade Required',
  428: 'Precondition Required',
  429: 'Too Many Requests',
  431: 'Request Header Fields Too Large',
  500: 'Internal Server Error',
  501: 'Not Implemented',
  502: 'Bad Gateway',
  503: 'Service Unavailable',
  504: 'Gateway Timeout',
  505: 'HTTP Version Not Supported',
}

let date = { second: Number.NaN, text: '' }

/** A status line and its headers. A final response gets a Date (RFC 9110 §6.6.1) unless it has one. */
export function formatResponseHead(status: number, fields: readonly Field[], statusText?: string): string {
  if (statusText !== undefined && (typeof statusText !== 'string' || !FIELD_TEXT.test(statusText))) {
    throw new AnywireError('INVALID_ARGUMENT', 'statusText must be one line of Latin-1 text.')
  }
  const dateLine = status < 200 || hasField(fields, 'date') ? '' : `Date: ${currentDate()}\r\n`
  return `HTTP/1.1 ${status} ${statusText || (REASON_PHRASES[status] ?? '')}\r\n${dateLine}${formatFields(fields)}`
}

function currentDate(): string {
  const second = Math.floor(Date.now() / 1000)
  if (second !== date.second) date = { second, text: new Date(second * 1000).toUTCString() }
  return date.text
}
