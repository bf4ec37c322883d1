// A page that queries PostgreSQL under a private CA, through a bridge, with the unmodified pg driver.
import { bridge } from 'anywire/bridge'
import { useTransport } from 'anywire/compat/net'
import pg from 'pg'

// These are public. The password is not among them: whoever uses the page types it.
const { bridgeUrl, host, port, user, ca } = await (await fetch('settings.json')).json()
useTransport(bridge(bridgeUrl))

async function query(text: string, password: string): Promise<pg.QueryArrayResult> {
  const client = new pg.Client({
    host,
    port,
    user,
    password,
    database: 'postgres',
    ssl: { ca },
    enableChannelBinding: true,
  })
  // A broken connection also rejects the query, which is where this page reports it.
  client.on('error', () => {})
  try {
    await client.connect()
    // Several statements give a list of results. The page shows the last.
    const results = await client.query({ text, rowMode: 'array' })
    return [results].flat().at(-1) ?? results
  } finally {
    await client.end()
  }
}

const [form, button, output, table] = [find('form'), find('button'), find('output'), find('table')]

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  const entered = new FormData(form)
  button.disabled = true
  output.textContent = 'Running…'
  table.replaceChildren()
  try {
    const { fields, rows, command } = await query(String(entered.get('query')), String(entered.get('password')))
    addRow(
      'th',
      fields.map(({ name }) => name),
    )
    for (const row of rows) addRow('td', row)
    output.textContent = fields.length > 0 ? `Rows: ${rows.length}` : `Done: ${command ?? 'nothing to run'}`
  } catch (error) {
    output.textContent = error instanceof Error ? error.message : String(error)
  }
  button.disabled = false
})
button.disabled = false

function addRow(tag: 'th' | 'td', values: unknown[]): void {
  const row = table.insertRow()
  for (const value of values) {
    row.appendChild(document.createElement(tag)).textContent = typeof value === 'string' ? value : JSON.stringify(value)
  }
}

function find<Tag extends keyof HTMLElementTagNameMap>(tag: Tag): HTMLElementTagNameMap[Tag] {
  const element = document.querySelector(tag)
  if (!element) throw new Error(`The page has no <${tag}>.`)
  return element
}
