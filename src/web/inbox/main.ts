import { element } from '../dom.ts'
import { startPage } from '../start-page.ts'
import { InboxPage } from './inbox-page.ts'
import { loadList } from './requests.ts'

await startPage('inbox', async () => {
  const list = await loadList('')
  if (!list) throw new Error('The inbox sent no list.')
  const address = element('p', { class: 'note address' }, 'Send to ', element('code', {}, list.smtpUrl))
  return { header: address, main: [new InboxPage(list).element] }
})
