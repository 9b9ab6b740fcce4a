"""Starting studies, drafted from users' netlists."""
