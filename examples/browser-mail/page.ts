import { AnywireError } from 'anywire'
import { bridge } from 'anywire/bridge'
import { send } from 'anywire/smtp'

const settings = fetch('settings.json').then((response) => response.json())

async function sendForm(fields: FormData): Promise<string> {
  const { bridgeUrl, host, port, ca } = await settings
  const field = (name: string): string => String(fields.get(name))
  const transport = bridge(bridgeUrl)
  try {
    const { accepted, rejected } = await send(
      { from: 'Ada <ada@example.com>', to: field('to'), subject: field('subject'), text: field('text') },
      { host, port, transport, username: field('username'), password: field('password'), tls: { ca } },
    )
    return `Sent to ${accepted.join(', ')}.${rejected.length > 0 ? ` The server refused ${rejected.length} more.` : ''}`
  } finally {
    await transport.close()
  }
}

function explain(error: unknown): string {
  return error instanceof AnywireError ? `${error.code}: ${error.message}` : String(error)
}

const form = document.querySelector('form')
const button = document.querySelector('button')
const output = document.querySelector('output')
if (!form || !button || !output) throw new Error('The page has no form.')

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  button.disabled = true
  output.textContent = 'Sending…'
  output.textContent = await sendForm(new FormData(form)).catch(explain)
  button.disabled = false
})
