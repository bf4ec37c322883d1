// Makes each mail an OpenTelemetry span, under whichever span was active when it was sent:
//
//   const pool = createPool({ url, trace: mailSpans(trace.getTracer('mail')) })
import { type Span, SpanKind, SpanStatusCode, type Tracer } from '@opentelemetry/api'
import { AnywireError } from 'anywire'
import type { SmtpTraceEvent } from 'anywire/smtp'

export function mailSpans(tracer: Tracer): (event: SmtpTraceEvent) => void {
  const spans = new Map<number, Span>()
  return (event) => {
    const { id } = event
    if (id === undefined) return
    // An event is heard in the async context of its own send, so the span finds its parent by itself.
    if (event.type === 'start') spans.set(id, tracer.startSpan('send mail', { kind: SpanKind.CLIENT }))
    const span = spans.get(id)
    if (!span) return
    if (event.type === 'connect') span.addEvent('connect', { 'server.address': event.destination })
    if (event.type === 'reply') span.addEvent('reply', { 'smtp.reply.code': event.reply.code })
    if (event.type === 'end') span.setAttribute('smtp.recipients.accepted', event.result.accepted.length)
    if (event.type === 'failure') {
      // The error's message is left out, because it may hold a recipient's address.
      const { error, delivery } = event
      span.setAttributes({
        'error.type': error instanceof AnywireError ? error.code : 'aborted',
        'smtp.delivery': delivery,
      })
      span.setStatus({ code: SpanStatusCode.ERROR })
    }
    if (event.type === 'end' || event.type === 'failure') {
      span.end()
      spans.delete(id)
    }
  }
}
