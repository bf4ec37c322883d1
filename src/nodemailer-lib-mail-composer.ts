import { MailComposer } from './adapters/nodemailer/plugins/mail-composer.ts'

export default MailComposer
